-- Compares two runs' ledgers, and returns one row per form, stage, unit and feature whose current
-- record differs. Superseded records, and a record's position in its file, are ignored.
with both_runs as (
    select 'old' as run, * from old_ledger
    union all by name
    select 'new' as run, * from new_ledger
),

standing as (
    select
        run,
        min(coalesce(
            'form ' || form_id, 'the row of ' || concat_ws(' / ', part_number, serial_number, inspected_at::date)
        )) as name,
        -- A row with no form id can be identified only by its values.
        row(
            form_id, stage, part_number, serial_number, feature_group, lower(feature_id),
            if(form_id is null, inspected_at, null)
        ) as same_record,
        min(feature_id) as feature_id,
        arg_min(rule, (source, line)) as rule,
        arg_min(concat(source, ', line ', line), (source, line)) as place,
        sum(if(fate = 'counted', features, 0))::bigint as inspections,
        sum(hash(
            rule, part_number, serial_number, feature_group, inspected_at, stage, result, features,
            rejections, rejected_ids, reported_features, inspected_features
        )) as content
    from both_runs
    where fate <> 'superseded'
    group by run, same_record
),

old as (from standing where run = 'old'),

new as (from standing where run = 'new')

select
    coalesce(new.name, old.name) as name,
    coalesce(new.feature_id, old.feature_id) as feature_id,
    old.rule as old_rule,
    new.rule as new_rule,
    coalesce(new.place, old.place) as place,
    coalesce(new.inspections, 0) - coalesce(old.inspections, 0) as inspections
from old
full join new on old.same_record is not distinct from new.same_record
where old.content is distinct from new.content
