-- One row per superseded record that shows a rejection which the standing version of its form drops,
-- moves to the other stage or to another unit, or takes out of scope.
with versions as (
    select
        old.unit,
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
        old.unit <> new.unit as changed_unit,
        old.is_in_scope and not new.is_in_scope as left_scope
    from evidence as old
    left join evidence as new
        on
            old.form_id = new.form_id
            and lower(old.feature_id) is not distinct from lower(new.feature_id)
            and not new.is_superseded
            and not new.is_quarantined
    where old.is_superseded and old.rejections > 0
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
    concat(
        'The standing version of form ', form_id,
        ' (' || nullif(concat_ws(' / ', part_number, serial_number, feature_group), '') || ')',
        ' ', change, '.'
    ) as what,
    source,
    line
from changes
where change is not null
qualify row_number() over (partition by unit, what order by source, line) = 1
