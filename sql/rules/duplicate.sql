-- One row per record. An initial inspection is a duplicate if an earlier one covers the same feature
-- of the same unit. A record of a whole form covers every feature of its unit. A record with neither
-- a serial number nor a form id repeats nothing.
with inspections as (
    select
        record_id,
        per_form,
        lower(feature_id) as feature,
        -- Identifiers that differ only in letter case may be one part, so they count once.
        coalesce(lower(serial_number), lower(form_id)) as serial_or_form,
        row(lower(part_number), serial_or_form, lower(feature_group), serial_number is null) as unit,
        -- The order in time. Of two at the same moment, the one with fewer features counts.
        row(inspected_at, features, -rejections, form_id, per_form, source, line, record_id) as turn
    from records
    where stage = 'initial' and not is_set_aside and (serial_number is not null or form_id is not null)
),

repeats as (
    select record_id
    from inspections
    window
        same_unit as (partition by unit),
        same_feature as (partition by unit, feature)
    qualify
        row_number() over (same_feature order by turn) > 1
        or min(turn) filter (per_form) over same_unit < turn
        or (per_form and min(turn) over same_unit < turn)
)

select
    *,
    record_id in (select record_id from repeats) as is_duplicate
from records
