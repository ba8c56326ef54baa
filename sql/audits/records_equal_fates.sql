-- One row per source whose rows read, records made and fates given do not agree. None is a pass.
with judged as (
    select
        source_index,
        sum(records) filter (fate is not null) as records_with_a_fate,
        sum(source_rows) filter (fate is not null) as rows_with_a_fate
    from totals
    group by source_index
)

select *
from intake
full join judged using (source_index)
where rows_read is distinct from rows_with_a_fate or records_made is distinct from records_with_a_fate
