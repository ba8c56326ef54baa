-- One row per initially rejected feature. It is crack-like unless a hone cleared it, and a ruling
-- overrides that either way, unless it is stale. A ruling with no feature id decides one of its unit's
-- unnamed rejections.
--
-- For example, one unit has three unnamed rejections and two rulings. The first ruling is `cleared`, and
-- says that it is about an unresolved rejection. The second is `crack_like`, and does not say.
--
--   from_worst  outcome              decision    crack_like
--            1  rejected_after_hone              true
--            2  unresolved           cleared     false        the first ruling names this outcome
--            3  cleared              crack_like  true         the second takes the best that is left

with standing as (
    from unit_rulings anti join stale_rulings using (unit, ruling_id)
),

-- A ruling from the review workbook says which outcome the unnamed rejection had.
by_outcome as (
    select
        unit,
        feature,
        from_worst,
        ruling_id,
        decision
    from (
        select *, row_number() over (partition by unit, outcome order by from_worst) as nth
        from outcomes
        where feature is null
    )
    inner join (
        select
            unit,
            ruling_id,
            decision,
            about_outcome as outcome,
            row_number() over (partition by unit, about_outcome order by decision = 'cleared', ruling_id) as nth
        from standing
        where feature is null
    ) using (unit, outcome, nth)
),

-- Of the other rulings, `cleared` takes the worst rejection, and `crack_like` the best. If the outcome
-- that a ruling names has since changed, the ruling can no longer clear anything.
other_rulings as (
    select
        *,
        row_number() over (partition by unit, feature, decision order by ruling_id) as nth
    from standing
    anti join by_outcome using (unit, ruling_id)
    where about_outcome is null or decision = 'crack_like'
),

other_rejections as (
    select
        unit,
        feature,
        from_worst,
        row_number() over (partition by unit, feature order by from_worst) as nth_worst,
        row_number() over (partition by unit, feature order by from_worst desc) as nth_best
    from (select unit, feature, from_worst from outcomes except select unit, feature, from_worst from by_outcome)
),

-- Where two rulings reach one rejection, `crack_like` stands.
matched as (
    select
        rejection.unit,
        rejection.feature,
        from_worst,
        ruling_id,
        decision
    from other_rejections as rejection
    inner join other_rulings as ruling
        on
            rejection.unit = ruling.unit
            and rejection.feature is not distinct from ruling.feature
            and nth = if(decision = 'cleared', nth_worst, nth_best)
    qualify row_number() over (
        partition by rejection.unit, rejection.feature, from_worst order by decision = 'cleared'
    ) = 1
)

select
    outcomes.*,
    ruling_id,
    decision,
    coalesce(decision, outcome) <> 'cleared' as crack_like
from outcomes
left join (from by_outcome union all from matched) as ruled
    on
        outcomes.unit = ruled.unit
        and outcomes.feature is not distinct from ruled.feature
        and outcomes.from_worst = ruled.from_worst
