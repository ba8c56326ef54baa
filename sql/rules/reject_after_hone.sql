-- One row per named feature that some record rejects. It is an initial rejection if a record in scope
-- rejects it, even an abandoned, incomplete or duplicate one, or if only a hone in scope does.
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
        arg_min(record_id, (is_hone, turn)) filter (is_in_scope) as record_id,
        arg_min(feature_id, (is_hone, turn)) filter (is_in_scope) as feature_id
    from calls
    where verdict = 'reject' and not is_superseded
    group by unit, feature
),

passed as (
    select
        unit,
        feature,
        max(inspected_by) as last_passed_at
    from calls
    where verdict <> 'reject' and is_reinspection
    group by unit, feature
)

select
    unit,
    feature,
    feature_id,
    record_id,
    by_hone and not by_any_initial and not by_quarantined as is_hone_only,
    by_initial or by_quarantined or is_hone_only as is_initial_rejection,
    case
        when by_any_hone then 'rejected_after_hone'
        when last_passed_at >= last_rejected_at and not by_quarantined then 'cleared'
        else 'unresolved'
    end as outcome
from rejected
left join passed using (unit, feature)
