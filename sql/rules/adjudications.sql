-- One row per initially rejected feature. It is crack-like unless a hone cleared it, and a ruling
-- overrides that either way. A ruling with no feature id decides one of its unit's unnamed rejections.

-- A ruling from the review workbook says which outcome the unnamed rejection had.
with aimed as (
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
        from unit_rulings
        where feature is null
    ) using (unit, outcome, nth)
),

-- Of the other rulings, `cleared` takes the worst rejection, and `crack_like` the best. If the outcome
-- that a ruling names has since changed, the ruling can no longer clear anything.
other_rulings as (
    select
        *,
        row_number() over (partition by unit, feature, decision order by ruling_id) as nth
    from unit_rulings
    anti join aimed using (unit, ruling_id)
    where about_outcome is null or decision = 'crack_like'
),

other_rejections as (
    select
        unit,
        feature,
        from_worst,
        row_number() over (partition by unit, feature order by from_worst) as nth_worst,
        row_number() over (partition by unit, feature order by from_worst desc) as nth_best
    from (select unit, feature, from_worst from outcomes except select unit, feature, from_worst from aimed)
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
left join (from aimed union all from matched) as ruled
    on
        outcomes.unit = ruled.unit
        and outcomes.feature is not distinct from ruled.feature
        and outcomes.from_worst = ruled.from_worst
