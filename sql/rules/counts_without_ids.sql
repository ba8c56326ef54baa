-- One row per unit with rejections that are counted but not named. The most on any initial form are set
-- against the most on any post-hone form, and against the passes of the latest valid reinspection.
--
-- For example, one unit has these records:
--
--   stage      day  features  unnamed
--   initial     10        10        3
--   initial     11        10        2   a repeat, so the most is 3, and not 5
--   post_hone   12         2        1   one is rejected again, and one passes
--
-- That gives 3 rejections: 1 rejected after honing, 1 cleared, and so 1 unresolved.
with rejected as (
    select
        unit,
        max(if(is_initial and is_in_scope, unnamed, 0)) as on_initial,
        max(if(is_initial, unnamed, 0)) as on_any_initial,
        max(if(is_hone and is_in_scope, unnamed, 0)) as on_hone,
        max(if(is_hone, unnamed, 0)) as on_any_hone,
        max(coalesce(inspected_at, 'infinity')) filter (is_initial and is_in_scope and not is_rescan)
            as last_rejected_at,
        max(inspected_by) filter (is_initial and is_in_scope and not is_rescan) as last_rejected_by,
        max(if(is_rescan, unnamed, 0)) as on_rescan,
        min(inspected_at) as first_of_all,
        arg_min(row(inspected_at::date, lower(form_id)), turn) as first_form,
        -- The record that the rejections are known by, and the one that shows those out of scope.
        arg_min(record_id, (not is_in_scope, is_hone, is_superseded, turn)) as record_id,
        arg_min(record_id, (is_in_scope, -unnamed, turn)) as set_aside_record_id
    from evidence
    where unnamed > 0
    group by unit
),

-- A quarantined form cannot be matched to any other, so its rejections come on top.
quarantined_forms as (
    select
        unit,
        max(unnamed) as unnamed
    from evidence
    where is_quarantined
    group by unit, form_id, if(form_id is null, record_id, null)
),

quarantined as (
    select
        unit,
        sum(unnamed) as quarantined
    from quarantined_forms
    group by unit
),

-- One row per reinspection form. With no form id, the rows of one day stand for the form.
hones as (
    select
        unit,
        min(inspected_by) as honed_at,
        sum(if(is_voided, 0, features - rejections)) as passes,
        bool_or(is_invalid) as is_invalid,
        max(fault) filter (fault <> 'invalid') as unchecked_pass,
        bool_or(is_hone) as is_hone,
        honed_at >= any_value(last_rejected_at)
        and bool_and(is_hone or inspected_at > last_rejected_by) as is_after_rejection,
        min(inspected_at) as begun_at,
        sum(greatest(features - rejections, 0)) filter (is_invalid and inspected_by >= first_of_all) as invalid_passes,
        date_diff('day', any_value(last_rejected_at), honed_at) as days_to_pass,
        (days_to_pass > getvariable('within_days')) is true as is_too_late
    from evidence
    inner join invalid_hone using (record_id)
    inner join rejected using (unit)
    where is_hone or feature_id is null
    group by unit, form_id, if(per_form, evidence.record_id, null), if(form_id is null, inspected_at::date, null)
),

-- No later pass makes up for an invalid one, and each may be of the same feature as one of those.
latest_valid_hone as (
    select
        unit,
        days_to_pass,
        passes - coalesce((
            select sum(invalid_passes) from hones as earlier
            where earlier.unit = hones.unit and earlier.begun_at <= hones.honed_at
        ), 0) as passes
    from hones
    where is_after_rejection and not is_invalid and unchecked_pass is null and not is_too_late
    qualify row_number() over (partition by unit order by honed_at desc, hones.passes) = 1
),

refused_hones as (
    select
        unit,
        bool_or(invalid_passes > 0) as has_invalid_pass,
        max(unchecked_pass) filter (is_after_rejection and passes > 0) as unchecked_pass,
        bool_or(is_after_rejection and passes > 0 and is_too_late) as has_late_pass
    from hones
    group by unit
),

-- Rejections that follow a reinspection are rejections after honing, whatever their stage says. Without
-- times, those of a further form on the day of a reinspection may have followed it.
rejected_again as (
    select
        unit,
        max(unnamed) filter (honed_at < inspected_at) as after_a_reinspection,
        max(unnamed) filter (begun_at < inspected_by and row(inspected_at::date, lower(form_id)) is distinct from first_form)
            as perhaps_after
    from evidence
    inner join rejected using (unit)
    inner join hones using (unit)
    where is_initial and hones.is_hone and first_of_all <= honed_at
    group by unit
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
        *,
        greatest(on_initial - coalesce(named_by_hone, 0), 0) as initial,
        greatest(on_any_initial - coalesce(named_by_hone, 0), 0) as any_initial,
        greatest(on_hone - any_initial - coalesce(named_without_hone, 0), 0) as hone_only,
        greatest(on_any_hone - any_initial - coalesce(named_without_hone, 0), 0) as any_hone_only,
        least(greatest(on_any_hone, on_rescan, after_a_reinspection), initial) as failed_again,
        greatest(passes - coalesce(passes_used, 0), 0) as passed
    from rejected
    left join quarantined using (unit)
    left join latest_valid_hone using (unit)
    left join refused_hones using (unit)
    left join rejected_again using (unit)
    left join named using (unit)
)

select
    unit,
    record_id,
    (initial + hone_only + coalesce(quarantined, 0))::bigint as rejections,
    failed_again + hone_only as rejected_after_hone,
    least(passed, initial - greatest(failed_again, least(coalesce(perhaps_after, 0), initial))) as cleared,
    days_to_pass as days_to_clear,
    has_invalid_pass,
    if(perhaps_after > failed_again, 'same_day', unchecked_pass) as unchecked_pass,
    has_late_pass,
    (any_initial - initial + any_hone_only - hone_only)::bigint as set_aside,
    set_aside_record_id
from matched
