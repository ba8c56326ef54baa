-- One row per initially rejected feature. It is crack-like unless a hone cleared it, and a ruling
-- overrides that either way. A ruling with no feature id decides one of its unit's unnamed rejections:
-- `cleared` takes the worst of them, and `crack_like` the best.
with units as (
    select distinct
        unit,
        part_number,
        serial_or_form,
        feature_group
    from evidence
),

unit_rulings as (
    select
        units.unit,
        lower(rulings.feature_id) as feature,
        rulings.line as ruling_line,
        decision,
        row_number() over (partition by unit, feature, decision order by ruling_line) as place
    from rulings
    inner join units
        on
            rulings.part_number is not distinct from units.part_number
            and rulings.serial_number = units.serial_or_form
            and rulings.feature_group is not distinct from units.feature_group
),

-- A rejection that an edit of its form erased comes back if it is ruled crack-like.
reinstated as (
    select
        unit,
        arg_min(record_id, turn) as record_id,
        feature,
        arg_min(feature_id, turn) as feature_id,
        'unresolved' as outcome,
        1 as from_worst,
        1 as from_best
    from calls
    semi join (from unit_rulings where decision = 'crack_like') using (unit, feature)
    anti join outcomes using (unit, feature)
    where verdict = 'reject' and is_in_scope and is_superseded
    group by unit, feature
),

rejections as (
    select *, false as is_reinstated from outcomes
    union all
    select *, true from reinstated
)

select
    rejections.*,
    units.* exclude (unit),
    ruling_line,
    coalesce(decision = 'crack_like', outcome <> 'cleared') as crack_like
from rejections
inner join units using (unit)
left join unit_rulings
    on
        rejections.unit = unit_rulings.unit
        and rejections.feature is not distinct from unit_rulings.feature
        and place = if(decision = 'cleared', from_worst, from_best)
qualify
    ruling_line is null
    or row_number() over (
        partition by rejections.unit, rejections.feature, from_worst order by decision desc
    ) = 1
