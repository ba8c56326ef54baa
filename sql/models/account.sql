-- Accounts for every rejection that was read, with one row per group of rejections and the door by
-- which it left the count of cracks (x): `reinspection`, `ruling` or `scope`. Rejections that are
-- still in x have the door `crack_like`. For the door `scope`, `scope_rule` names the rule.
select
    unit,
    feature,
    record_id,
    case
        when crack_like then 'crack_like'
        when outcome = 'cleared' then 'reinspection'
        else 'ruling'
    end as door,
    null::text as scope_rule,
    1::bigint as rejections
from adjudications

union all

select unit, feature, record_id, 'scope', scope_rule, 1
from reject_after_hone
where not is_initial_rejection

union all

select evidence.unit, null, set_aside_record_id, 'scope', scope_rule, set_aside
from counts_without_ids
inner join evidence on set_aside_record_id = evidence.record_id
where set_aside > 0
