-- Checks that every rejection that was read is in the result or is accounted for. Returns one row
-- per violation, so the audit passes if there are no rows. It works from the records alone, and
-- shares no step with the rules.
with named as (
    select
        unit,
        lower(unnest(rejected_ids)) as feature,
        stage,
        is_in_scope
    from judged_records
),

totals as (
    select
        unit,
        sum(rejections) as accounted_for,
        sum(if(door = 'scope', 0, rejections)) as in_result
    from account
    group by unit
)

select unit, 'a named rejection is not in the account' as fault
from named
anti join account using (unit, feature)

union all

select unit, 'a named rejection in scope is not in the result'
from named
anti join (from account where door <> 'scope') using (unit, feature)
where stage = 'initial' and is_in_scope

union all

select unit, 'one record shows more rejections than the account or the result holds for its unit'
from judged_records
left join totals using (unit)
where rejections > coalesce(if(stage = 'initial' and is_in_scope, in_result, accounted_for), 0)
