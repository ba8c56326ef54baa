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
        min(inspected_at) as first_of_all,
        max(inspected_at) as last_of_all,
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
        is_invalid,
        first_of_all <= inspected_by and inspected_by < last_of_all as is_between_rejections,
        inspected_by >= last_rejected_at as is_after_rejection,
        date_diff('day', last_rejected_at, inspected_at) as days_to_pass,
        (days_to_pass > getvariable('within_days')) is true as is_too_late
    from calls
    inner join invalid_hone using (record_id)
    inner join rejected using (unit, feature)
    where verdict <> 'reject'
),

reinspected as (
    select
        unit,
        feature,
        bool_or(is_between_rejections) as is_rejected_again,
        min(days_to_pass) filter (is_after_rejection and not is_invalid and not is_too_late) as days_to_clear,
        bool_or(is_after_rejection and is_invalid) as has_invalid_pass,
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
        when by_any_hone or is_rejected_again then 'rejected_after_hone'
        when days_to_clear is not null and not by_quarantined then 'cleared'
        else 'unresolved'
    end as outcome,
    days_to_clear,
    has_invalid_pass,
    has_late_pass
from rejected
left join reinspected using (unit, feature)
