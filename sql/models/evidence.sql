-- Prepares the records from which the outcomes of rejections are decided. Has one row per record
-- that rejects something, follows a hone, or passes a feature that had been rejected. A record
-- `is_remembered` if an earlier run read it, and the source no longer shows it. It
-- `is_reinspection` if it follows a hone or is a rescan, and is not superseded, excluded, abandoned
-- or incomplete. A remembered record counts as a reinspection only if it is an invalid pass.
with named_on_form as (
    select
        unit,
        form_id,
        stage,
        count(distinct lower(feature_id)) as named
    from (select unit, form_id, stage, unnest(rejected_ids) as feature_id from judged_records where is_in_scope)
    group by unit, form_id, stage
),

with_unnamed as (
    select
        judged_records.*,
        -- An edit may have named the rejections that an earlier version of its form only counted.
        rejections - greatest(len(rejected_ids), if(is_superseded, least(coalesce(named, 0), rejections), 0))
            as own_unnamed
    from judged_records
    left join named_on_form using (unit, form_id, stage)
)

select
    *,
    -- With no form id, a unit's results of one day are those of different features.
    if(
        form_id is null and not per_form and not is_quarantined,
        sum(own_unnamed) over (
            partition by unit, stage, form_id, per_form, is_quarantined, is_in_scope, inspected_at::date
        ),
        own_unnamed
    )::bigint as unnamed,
    -- The order in which things happened.
    row_number() over (order by inspected_at nulls last, stage, form_id, content, source, line) as turn,
    -- A pass with a date but no time may have come at any hour of that day.
    if(has_time, inspected_at, inspected_at + interval '86399.999999 seconds') as inspected_by,
    stage = 'initial' and not is_quarantined as is_initial,
    stage = 'post_hone' and not is_quarantined as is_hone,
    list_concat(reported_features, if(result = 'report', [feature_id], [])) as reported_ids,
    list_concat(inspected_features, if(result = 'pass', [feature_id], [])) as covered_ids,
    -- A form has one size, which belongs to a feature only if the form rejects just that one.
    if(not per_form or rejections = 1, flaw_size, null) as size_of_flaw
from with_unnamed
