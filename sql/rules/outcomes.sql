-- One row per initially rejected feature, with its outcome. A unit's unnamed rejections are numbered
-- from the worst outcome to the best.
with by_reinspection as (
    select
        unit,
        record_id,
        feature,
        feature_id,
        1 as from_worst,
        outcome,
        days_to_clear,
        has_invalid_pass,
        unchecked_pass,
        has_late_pass
    from reject_after_hone
    where is_initial_rejection

    union all by name

    select
        unit,
        record_id,
        from_worst,
        case
            when from_worst <= rejected_after_hone then 'rejected_after_hone'
            when from_worst > rejections - cleared then 'cleared'
            else 'unresolved'
        end as outcome,
        days_to_clear,
        has_invalid_pass,
        unchecked_pass,
        has_late_pass
    from (select *, unnest(generate_series(1, rejections)) as from_worst from counts_without_ids)
)

-- No pass clears a vanished rejection: the pass may be what overwrote it.
select
    rejection.* replace (if(outcome = 'cleared' and from_worst <= vanished, 'unresolved', outcome) as outcome)
from by_reinspection as rejection
left join withdrawn on rejection.unit = withdrawn.unit and rejection.feature is not distinct from withdrawn.feature
