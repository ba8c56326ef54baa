-- One row per ruling that would clear a rejection, but did not see today's evidence. It clears nothing.
-- A ruling from the review workbook quotes the fingerprint of the records that it saw, or from an
-- older workbook the day of the last of them. Any other is known only by its own date, and by
-- what the output folder had read when it first applied the ruling.
-- A ruling of `crack_like` is never stale.
with rejected as (
    select
        events.unit,
        feature,
        max(inspected_at) as last_at,
        max(inspected_at) filter (not is_superseded) as last_standing_at,
        count(distinct (inspected_at::date, nullif(form_id, source))) > 1 as is_repeated,
        bool_or(inspected_at is null) as has_undated
    from events
    inner join evidence using (record_id)
    where verdict = 'reject'
    group by events.unit, feature
),

compared as (
    select
        ruling.*,
        rejected.* exclude (unit, feature),
        try_cast(regexp_extract(ruling.fingerprint, '^seen to (.*)', 1) as date) as seen_to,
        if(seen_to is null, string_split(lower(ruling.fingerprint), '-'), null) as seen,
        string_split(today.fingerprint, '-') as now
    from unit_rulings as ruling
    inner join rejected on ruling.unit = rejected.unit and ruling.feature is not distinct from rejected.feature
    inner join fingerprints as today on ruling.unit = today.unit and ruling.feature is not distinct from today.feature
    where decision = 'cleared'
)

select
    unit,
    feature,
    ruling_id,
    case
        -- A ruling with a date but no time may have come at any hour of that day.
        when
            coalesce(decided_at, decided_day + interval '86399.999999 seconds')
            < if(seen is null, last_at, last_standing_at)
            then 'rejected_since'
        -- If the study now maps other fields, their values cannot be compared.
        when seen[1] <> now[1] or (seen[2] = now[2] and seen[3] is distinct from now[3]) then 'changed'
        when seen_to < last_at::date then 'changed'
        when seen is null and is_repeated and (coalesce(decided_day, seen_to) is null or has_undated) then 'in_doubt'
        when is_overtaken then 'read_since'
        when about_outcome is not null and (unit, about_outcome) not in (
            select (unit, outcome) from outcomes where feature is null
        ) then 'changed'
    end as cause
from compared
where cause is not null
