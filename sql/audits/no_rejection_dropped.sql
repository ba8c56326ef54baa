-- One row per unit with fewer rejections in the result than one initial record in scope shows for it.
-- None is a pass.
with shown as (
    select
        unit_key,
        max(rejections) as on_one_record
    from evidence_records
    where
        stage = 'initial'
        and fate in ('quarantined', 'abandoned', 'incomplete', 'duplicate', 'counted')
    group by unit_key
),

kept as (
    select
        unit_key,
        count(*) as in_result
    from adjudicated
    where scenario = 0
    group by unit_key
)

select *
from shown
left join kept using (unit_key)
where coalesce(in_result, 0) < on_one_record
