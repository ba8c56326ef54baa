-- One row per rejected feature and record that bears on it: each that rejects it, each reinspection, and
-- each other record from the day of its first rejection on. A unit's unnamed rejections are one feature.
-- A form that does not say which features it covers is `silent` on a named one.
with rejected as (
    select
        unit,
        feature,
        min(inspected_at)::date as first_day
    from (
        select unit, feature, inspected_at from calls where verdict = 'reject'
        union all
        select unit, null, inspected_at from evidence where own_unnamed > 0
    )
    group by unit, feature
),

said as (
    select record_id, feature, verdict from calls

    union all

    select record_id, null, if(own_unnamed > 0, 'reject', 'pass')
    from evidence
    where own_unnamed > 0 or is_hone or feature_id is null

    union all

    select record_id, feature, 'silent'
    from evidence
    inner join rejected using (unit)
    anti join calls using (record_id, feature)
    where
        feature is not null and feature_id is null and inspected_at::date >= first_day
        and (inspected_features is null or unnamed > 0)
)

select
    evidence.unit,
    said.*
from said
inner join evidence using (record_id)
inner join rejected on evidence.unit = rejected.unit and said.feature is not distinct from rejected.feature
-- A superseded record has lost its passes, but an invalid hone that is remembered still counts.
where verdict = 'reject' or is_reinspection and is_remembered or (not is_superseded and (is_hone or inspected_at::date >= first_day))
