-- One row per unit and rule, where x would change if that rule alone were off.
with scenario_units as (
    select distinct
        scenario,
        unit,
        unit - unit % 64 as unit_as_written,
        unit_key
    from evidence
    inner join evidence_records using (record_id)
    where scenario <> 0
),

crack_like as (
    select
        unit,
        count(*) as features
    from adjudicated
    where crack_like
    group by unit
)

select
    unit_key,
    scenario,
    coalesce(without.features, 0) - coalesce(as_written.features, 0) as change
from scenario_units
left join crack_like as without using (unit)
left join crack_like as as_written on unit_as_written = as_written.unit
where change <> 0
