-- One row per record. An initial inspection is a rescan if another form has rejected one of its
-- features before. It adds no inspections, and the rules on rejections take it for a reinspection.
-- A copy or an edit of the rejecting record is no rescan, and nor is one that may have come first.
with inspections as (
    select
        record_id,
        stage,
        form_id,
        per_form,
        rejections,
        inspected_at,
        row(part_number, serial_number, feature_group) as unit,
        list_transform(if(per_form, inspected_features, [feature_id]), lambda id: lower(id)) as covered,
        struct_pack(
            form := lower(form_id),
            -- A rejection with a date but no time may have come at any hour of that day.
            made_by := if(has_time, inspected_at, inspected_at + interval '86399.999999 seconds'),
            named := list_transform(rejected_ids, lambda id: lower(id)),
            has_unnamed := rejections > coalesce(len(rejected_ids), 0)
        ) as rejection
    from records
    where serial_number is not null
),

after_a_rejection as (
    select
        *,
        list(rejection) filter (rejections > 0) over same_unit as on_unit
    from inspections
    window same_unit as (partition by unit)
    qualify min(inspected_at) filter (rejections > 0) over same_unit < inspected_at
),

rescans as (
    select record_id
    from after_a_rejection
    where stage = 'initial' and len(list_filter(on_unit, lambda earlier:
        earlier['made_by'] < inspected_at
        and (earlier['form'] = lower(form_id)) is not true
        and (
            list_has_any(earlier['named'], covered)
            -- A record that names no feature may cover any. Only a whole form can cover an unnamed one.
            or covered[1] is null
            or (per_form and (earlier['has_unnamed'] or rejections > 0))
        )
    )) > 0
)

select
    *,
    record_id in (select record_id from rescans) as is_rescan
from records
