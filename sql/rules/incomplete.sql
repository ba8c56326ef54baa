-- One row per record. It is incomplete if it has no date, or fewer features than its form requires.
-- Where each feature has a row of its own, the form's rows for the same part are counted.
with feature_rows as (
    select
        record_id,
        stage,
        features,
        -- Without a form id, the rows of one unit on one day stand for the form.
        case
            when form_id is not null then row(form_id, part_number, serial_number, null, null, null)
            when serial_number is not null
                then row(null, part_number, serial_number, feature_group, inspected_at::date, null)
            else row(null, null, null, null, null, record_id)
        end as form
    from records
    where features_required is not null and not per_form and not is_superseded and not is_quarantined
),

-- A reinspection on the same form cannot make up for a feature that was never inspected.
form_sizes as (
    select
        record_id,
        if(stage = 'initial', sum(features) over same_stage, sum(features) over same_form) as on_form
    from feature_rows
    window
        same_form as (partition by form),
        same_stage as (partition by form, stage)
)

select
    records.*,
    inspected_at is null
    or (least(features_inspected, if(per_form, features, on_form)) < features_required) is true
        as is_incomplete
from records
left join form_sizes using (record_id)
