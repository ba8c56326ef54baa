-- One row per record that bears on a rejection: it rejects something, or it follows a hone.
create table evidence_records as
select
    * exclude (content, is_contested),
    dense_rank() over (
        order by
            part_number, serial_or_form, feature_group, serial_number is null,
            -- With neither serial nor form id, a record cannot be taken for any other's unit.
            if(serial_or_form is null, record_id, null)
    ) as unit_number,
    row_number() over (order by inspected_at nulls last, stage, form_id, content, source, line) as turn
from fates
where rejections > 0 or stage = 'post_hone';

-- One row per such record and scenario. Scenario 0 is the study as written. Each other scenario is
-- the bit of one rule, switched off, and holds only the units that the rule touches.
create table evidence as
with scenario_units as (
    select distinct
        scenario,
        unit_number
    from evidence_records, unnest(getvariable('scenarios')) as scenarios (scenario)
    where scenario = 0 or failed & scenario > 0
),

in_scenario as (
    select
        evidence_records.*,
        scenario,
        failed & ~scenario as still_failed
    from evidence_records
    inner join scenario_units using (unit_number)
)

select
    record_id,
    scenario,
    unit_number * 64 + bit_count(greatest(2 * scenario - 1, 0)) as unit,
    turn,
    form_id,
    inspected_at,
    -- A pass with a date but no time may have come at any hour of that day.
    if(has_time, inspected_at, inspected_at + interval '86399.999999 seconds') as inspected_by,
    problem is not null as is_quarantined,
    stage = 'initial' and not is_quarantined as is_initial,
    stage = 'post_hone' and not is_quarantined as is_hone,
    still_failed & 2 = 0 as is_standing,
    (still_failed & 4 = 0 and still_failed < 64) or is_quarantined as is_in_scope,
    is_hone and still_failed = 0 as is_reinspection,
    features,
    rejections,
    coalesce(rejected_ids, []) as rejected_ids,
    rejections - coalesce(len(rejected_ids), 0) as unnamed,
    list_concat(reported_features, if(result = 'report', [feature_id], [])) as reported_ids,
    list_concat(inspected_features, if(result = 'pass', [feature_id], [])) as covered_ids,
    if(not per_form or rejections = 1, flaw_size, null) as flaw_size
from in_scenario;

-- One row per record and named feature: what the record says of it. A form that does not name all
-- its rejections leaves open which features passed, so it passes none by name.
create table calls as
with said as (
    select record_id, unit, 1 as severity, unnest(rejected_ids) as feature_id from evidence
    union all
    select record_id, unit, 2, unnest(reported_ids) from evidence where is_hone and unnamed = 0
    union all
    select record_id, unit, 3, unnest(covered_ids) from evidence where is_hone and unnamed = 0
),

worst as (
    select
        record_id,
        unit,
        lower(feature_id) as feature,
        min(feature_id) as feature_id,
        ['reject', 'report', 'pass'][min(severity)] as verdict
    from said
    where feature_id is not null
    group by record_id, unit, feature
)

select
    worst.*,
    evidence.* exclude (record_id, unit, rejected_ids, reported_ids, covered_ids)
from worst
inner join evidence using (record_id, unit);
