-- One row per named feature that some record rejects. It is an initial rejection if a record in scope
-- rejects it, even a superseded, abandoned, incomplete or duplicate one, or if only a hone does.
with rejected as (
    select
        unit,
        feature,
        bool_or(is_initial and is_in_scope) as by_initial,
        bool_or(is_initial) as by_any_initial,
        bool_or(is_hone and is_in_scope) as by_hone,
        bool_or(is_hone) as by_any_hone,
        bool_or(is_quarantined) as by_quarantined,
        -- No pass is known to come after a rejection that has no date.
        max(coalesce(inspected_at, 'infinity')) filter (is_initial and is_in_scope) as last_rejected_at,
        max(inspected_by) filter (is_initial and is_in_scope) as last_rejected_by,
        list(lower(form_id)) as forms,
        max(inspected_at) filter (is_rescan) > min(inspected_by) as by_rescan,
        min(inspected_at) as first_of_all,
        max(inspected_at) as last_of_all,
        count(distinct (inspected_at::date, lower(form_id))) filter (inspected_at is not null) > 1
        or count(distinct inspected_at) filter (not is_superseded) > 1 as is_repeated,
        max(inspected_by) as last_of_all_by,
        -- The record that the rejection is known by.
        arg_min(record_id, (not is_in_scope, is_hone, is_superseded, turn)) as record_id,
        arg_min(feature_id, (not is_in_scope, is_hone, is_superseded, turn)) as feature_id,
        arg_min(scope_rule, (is_hone, turn)) as scope_rule
    from calls
    where verdict = 'reject'
    group by unit, feature
),

passes as (
    select
        unit,
        feature,
        fault,
        is_voided,
        inspected_by,
        is_hone and first_of_all <= inspected_by and inspected_by < last_of_all as is_between_rejections,
        -- Without times, a pass on the day of a further rejection may have come before it.
        is_hone and is_repeated and first_of_all <= inspected_by and inspected_at < last_of_all_by
            as may_be_between_rejections,
        -- Only its time tells a rescan from the first inspection, so that must leave no doubt.
        if(
            is_hone,
            inspected_by >= last_rejected_at,
            inspected_at > greatest(last_rejected_at, last_rejected_by)
            and list_contains(forms, lower(form_id)) is not true
        ) as is_after_rejection,
        min(inspected_at) filter (is_invalid and inspected_by >= first_of_all)
            over (partition by unit, feature) as first_invalid_at,
        date_diff('day', last_rejected_at, inspected_at) as days_to_pass,
        (days_to_pass > getvariable('within_days')) is true as is_too_late
    from calls
    inner join invalid_hone using (record_id)
    inner join rejected using (unit, feature)
    where verdict <> 'reject'
),

-- No later pass makes up for an invalid one, since a hole that was honed too large stays so.
reinspected as (
    select
        unit,
        feature,
        bool_or(is_between_rejections) as is_rejected_again,
        bool_or(may_be_between_rejections) as may_be_rejected_again,
        min(days_to_pass) filter (
            is_after_rejection and fault is null and not is_voided and not is_too_late
            and (first_invalid_at <= inspected_by) is not true
        ) as days_to_clear,
        bool_or(first_invalid_at is not null) as has_invalid_pass,
        max(fault) filter (is_after_rejection and fault <> 'invalid') as unchecked_pass,
        bool_or(is_after_rejection and is_too_late) as has_late_pass
    from passes
    group by unit, feature
)

select
    unit,
    feature,
    feature_id,
    record_id,
    scope_rule,
    by_hone and not by_any_initial and not by_quarantined as is_hone_only,
    by_initial or by_quarantined or is_hone_only as is_initial_rejection,
    case
        when by_any_hone or by_rescan or is_rejected_again then 'rejected_after_hone'
        when days_to_clear is not null and not by_quarantined and not may_be_rejected_again then 'cleared'
        else 'unresolved'
    end as outcome,
    days_to_clear,
    has_invalid_pass,
    if(may_be_rejected_again, 'same_day', unchecked_pass) as unchecked_pass,
    has_late_pass
from rejected
left join reinspected using (unit, feature)
