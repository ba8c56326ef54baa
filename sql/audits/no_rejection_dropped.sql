-- One row per unit with fewer rejections in the result than one initial record in scope shows for it.
-- None is a pass.
with shown as (
    select
        unit,
        max(rejections) as on_one_record
    from judged_records
    where stage = 'initial' and not is_superseded and rule not in (select name from scope_rules)
    group by unit
),

kept as (
    select
        unit,
        count(*) as in_result
    from adjudications
    group by unit
)

select *
from shown
left join kept using (unit)
where coalesce(in_result, 0) < on_one_record
