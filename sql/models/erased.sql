-- One row per superseded record that shows a rejection which the standing version of its form drops,
-- moves to the other stage or to another unit, or takes out of scope.
with versions as (
    select
        old.unit_key,
        old.form_id,
        old.part_number,
        old.serial_number,
        old.feature_group,
        old.source,
        old.line,
        old.rejected_ids,
        list_filter(
            old.rejected_ids,
            lambda id: not list_contains(
                list_transform(coalesce(new.rejected_ids, []), lambda kept: lower(kept)), lower(id)
            )
        ) as dropped_ids,
        old.rejections - coalesce(new.rejections, 0) as fewer,
        old.stage <> new.stage as changed_stage,
        old.unit_number <> new.unit_number as changed_unit,
        not old.is_out_of_window
        and old.exclusions_matched = 0
        and new.fate in ('out_of_window', 'excluded') as left_scope
    from evidence_records as old
    inner join superseded using (record_id)
    left join evidence_records as new on standing_id = new.record_id
    where old.rejections > 0
),

changes as (
    select
        *,
        coalesce(array_to_string(rejected_ids, ', '), 'unnamed features') as features,
        case
            when len(dropped_ids) > 0 then 'no longer rejects ' || array_to_string(dropped_ids, ', ')
            when fewer > 0 then 'rejects ' || fewer || ' fewer'
            when left_scope then 'takes its rejection of ' || features || ' out of scope'
            when changed_stage then 'gives its rejection of ' || features || ' another stage'
            when changed_unit then 'gives its rejection of ' || features || ' to another unit'
        end as change
    from versions
)

select
    unit_key,
    concat(
        'The standing version of form ', form_id,
        ' (' || nullif(concat_ws(' / ', part_number, serial_number, feature_group), '') || ')',
        ' ', change, '.'
    ) as what,
    source,
    line
from changes
where change is not null
qualify row_number() over (partition by unit_key, what order by source, line) = 1
