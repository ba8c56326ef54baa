-- One row per rejection that left x without what its door needs. None is a pass. Only these doors are
-- allowed, so that an unknown one fails.
select *
from account
where (
    door = 'crack_like'
    or (door = 'reinspection' and unit in (select unit from judged_records where is_reinspection))
    or (door = 'ruling' and unit in (select unit from unit_rulings where decision = 'cleared'))
    or (door = 'scope' and scope_rule in (select name from scope_rules where reason <> ''))
) is not true
