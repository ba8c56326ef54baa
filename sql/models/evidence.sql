-- One row per record that bears on a rejection: it rejects something, or it follows a hone.
-- `turn` puts the records in the order in which they happened.
select
    *,
    row_number() over (order by inspected_at nulls last, stage, form_id, content, source, line) as turn,
    -- A pass with a date but no time may have come at any hour of that day.
    if(has_time, inspected_at, inspected_at + interval '86399.999999 seconds') as inspected_by,
    stage = 'initial' and not is_quarantined as is_initial,
    stage = 'post_hone' and not is_quarantined as is_hone,
    rejections - coalesce(len(rejected_ids), 0) as unnamed,
    list_concat(reported_features, if(result = 'report', [feature_id], [])) as reported_ids,
    list_concat(inspected_features, if(result = 'pass', [feature_id], [])) as covered_ids,
    -- A form has one size, which belongs to a feature only if the form rejects just that one.
    if(not per_form or rejections = 1, flaw_size, null) as size_of_flaw
from judged_records
