-- Checks that no record was lost between reading and counting. Returns one row per source whose
-- counts of rows read, records made and fates given disagree, or whose rejections did not all reach
-- the rules on rejections. Only fates in the rule table count. The audit passes if there are no
-- rows.
with judged as (
    select
        source_index,
        sum(records) as records_with_a_fate,
        sum(source_rows) as rows_with_a_fate,
        sum(rejections) as rejections_with_a_fate
    from totals
    where fate in (select fate from known_fates)
    group by source_index
)

select *
from intake
full join judged using (source_index)
where
    rows_read is distinct from rows_with_a_fate
    or records_made is distinct from records_with_a_fate
    or rejections_in_evidence is distinct from rejections_with_a_fate
