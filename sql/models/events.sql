-- Builds the timeline of each rejected feature, with one row per feature and related record: each
-- record that rejects it, each reinspection, and any other record from the day of its first
-- rejection on. A unit's unnamed rejections are treated as one feature. A form that does not list
-- the features it covers gets the verdict `silent` on a named feature.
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
-- A superseded record's passes are dropped, but an invalid hone from an earlier run still counts.
where verdict = 'reject' or is_reinspection and is_remembered or (not is_superseded and (is_hone or inspected_at::date >= first_day))
