-- Lists the calls on each feature that was ever rejected, so that later rules can tell whether it
-- passed afterwards. A "call" is one inspection record's verdict on one named feature: reject,
-- report or pass. There is one row per record and feature, with the worst verdict if the record
-- gives several. A form that does not name all its rejections gives no pass or report calls, since
-- any of its features could be one of the rejected ones.
with said as (
    select record_id, 1 as severity, unnest(rejected_ids) as feature_id from evidence
    union all
    select record_id, 2, unnest(reported_ids) from evidence where unnamed = 0
    union all
    select record_id, 3, unnest(covered_ids) from evidence where unnamed = 0
),

worst as (
    select
        record_id,
        lower(feature_id) as feature,
        min(feature_id) as feature_id,
        ['reject', 'report', 'pass'][min(severity)] as verdict
    from said
    where feature_id is not null
    group by record_id, feature
)

select
    worst.*,
    unit,
    form_id,
    stage,
    turn,
    inspected_at,
    inspected_by,
    is_initial,
    is_hone,
    is_quarantined,
    is_superseded,
    is_remembered,
    is_in_scope,
    scope_rule,
    is_reinspection,
    is_rescan,
    is_voided,
    size_of_flaw
from worst
inner join evidence using (record_id)
qualify bool_or(verdict = 'reject') over (partition by unit, feature)
