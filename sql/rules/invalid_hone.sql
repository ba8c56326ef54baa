-- One row per reinspection, with the `fault` for which its passes clear nothing, if it has one.
-- `answer` is the study file's condition under [hone], or null where that cannot be checked.
with checked as (
    select
        record_id,
        inspected_at,
        is_far_from_limit,
        ({condition}) is true as meets_condition,
        {answer} as answer,
        {has_blank} as has_blank,
        {has_unreadable} as has_unreadable
    from evidence
    where is_reinspection
)

select
    record_id,
    case
        when answer then 'invalid'
        when inspected_at::date > getvariable('latest_day') then 'future'
        when is_far_from_limit then 'far'
        when not answer then null
        when has_unreadable or not has_blank then 'unreadable'
        when meets_condition or getvariable('when_blank') <> 'valid' then 'blank'
    end as fault,
    (fault = 'invalid') is true as is_invalid
from checked
