-- Checks that a rejection leaves the count of cracks (x) only by one of the three "doors": a
-- reinspection, a ruling or a scope rule. Returns one row per rejection that left any other way, or
-- without the record, ruling or reason that its door needs. The audit passes if there are no rows.
select *
from account
where (
    door = 'crack_like'
    or (door = 'reinspection' and unit in (select unit from judged_records where is_reinspection and not is_voided))
    or (door = 'ruling' and unit in (
        select unit from unit_rulings anti join stale_rulings using (unit, ruling_id) where decision = 'cleared'
    ))
    or (door = 'scope' and scope_rule in (select name from scope_rules where reason <> ''))
) is not true
