-- Finds rows that would be treated as versions of one record, but are probably different records:
-- they are in the same table, and nothing says which is the later. Returns one row per such set.
-- Any such set stops the run.
with versions as (
    select
        *,
        row(source_index, source, form_id, stage, lower(feature_id), part_number, serial_number, feature_group)
            as same_record
    from records
    -- A struck-out row is clearly the earlier version, so it is not a tie.
    where form_id is not null and not is_quarantined and (status = 'abandoned' and updated_at is null) is not true
),

-- Results with no feature id must be the same in every column, or have different times of edit.
unnamed_results as (
    select
        same_record,
        list(line) as lines,
        true as lacks_feature_id
    from versions
    where feature_id is null
    group by same_record, if(has_updated_at, updated_at, null)
    having count(result) > 0 and count(distinct row(content, unmapped_cells, ignored_cells)) > 1
),

-- Versions of the same time must not differ in a column that is neither mapped nor ignored.
unexplained_differences as (
    select
        same_record,
        list(line) as lines,
        false as lacks_feature_id
    from versions
    group by same_record, updated_at
    having count(distinct unmapped_cells) > 1
)

select
    same_record[1] as source_index,
    same_record[2] as source,
    same_record[3] as form_id,
    list_sort(list_distinct(lines)) as lines,
    lacks_feature_id
from (from unnamed_results union all from unexplained_differences)
