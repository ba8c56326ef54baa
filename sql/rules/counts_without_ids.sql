-- One row per unit with rejections that are counted but not named. The most on any initial form are set
-- against the most on any post-hone form, and against the passes of the latest complete one.
with rejected as (
    select
        unit,
        max(if(is_initial and is_in_scope, unnamed, 0)) as on_initial,
        max(if(is_initial, unnamed, 0)) as on_any_initial,
        max(if(is_hone and is_in_scope, unnamed, 0)) as on_hone,
        max(if(is_hone, unnamed, 0)) as on_any_hone,
        max(coalesce(inspected_at, 'infinity')) filter (is_initial and is_in_scope) as last_rejected_at,
        arg_min(record_id, (is_hone, turn)) filter (is_in_scope) as record_id
    from evidence
    where unnamed > 0 and not is_superseded
    group by unit
),

-- A quarantined form cannot be matched to any other, so its rejections come on top.
quarantined_forms as (
    select
        unit,
        max(unnamed) as unnamed
    from evidence
    where unnamed > 0 and is_quarantined
    group by unit, form_id, if(form_id is null, record_id, null)
),

quarantined as (
    select
        unit,
        sum(unnamed) as quarantined
    from quarantined_forms
    group by unit
),

latest_hone as (
    select
        unit,
        min(inspected_by) as honed_at,
        sum(features - rejections) as passes
    from evidence
    semi join rejected using (unit)
    where is_reinspection
    group by unit, form_id
    qualify row_number() over (partition by unit order by honed_at desc, passes) = 1
),

-- Some of the unit's forms may name the features that its other forms only count.
named as (
    select
        unit,
        count_if(is_hone_only) as named_by_hone,
        count_if(is_initial_rejection and outcome = 'cleared') as passes_used,
        count_if(outcome = 'unresolved' or not is_initial_rejection) as named_without_hone
    from reject_after_hone
    group by unit
),

matched as (
    select
        unit,
        record_id,
        coalesce(quarantined, 0) as quarantined,
        greatest(on_initial - coalesce(named_by_hone, 0), 0) as initial,
        greatest(on_any_initial - coalesce(named_by_hone, 0), 0) as any_initial,
        greatest(on_hone - any_initial - coalesce(named_without_hone, 0), 0) as hone_only,
        least(on_any_hone, initial) as rejected_again,
        if(honed_at >= last_rejected_at, greatest(passes - coalesce(passes_used, 0), 0), 0) as passed
    from rejected
    left join quarantined using (unit)
    left join latest_hone using (unit)
    left join named using (unit)
)

select
    unit,
    record_id,
    (initial + hone_only + quarantined)::bigint as rejections,
    rejected_again + hone_only as rejected_after_hone,
    least(passed, initial - rejected_again) as cleared
from matched
