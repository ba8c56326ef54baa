-- One row per record. It is superseded if it is an earlier version, or a copy, of another record.
-- That takes away its inspections and its passes, but never its rejections.
with readable as (
    select
        *,
        lower(feature_id) as feature,
        row(part_number, serial_number, feature_group) as unit,
        coalesce(updated_at, '-infinity') as edited_at,
        row(content, unmapped_cells, ignored_cells) as whole_row
    from records
    where not is_quarantined
),

-- Rows are versions of one record if they agree in form, stage, feature and unit.
earlier_versions as (
    select record_id
    from readable
    where form_id is not null
    qualify row_number() over (
        partition by form_id, stage, feature, unit
        order by
            updated_at desc nulls last,
            status = 'complete' desc nulls last,
            rejections desc,
            features desc,
            -- The content settles what is left, so the order of files and rows never does.
            content desc,
            source,
            line
    ) > 1
),

-- If the form's latest edit names only other units, this unit's serial number was corrected.
corrected_serials as (
    select record_id
    from readable
    where form_id is not null and not getvariable('several_parts_per_form')
    qualify
        max(edited_at) over (partition by form_id, stage, feature, unit)
        < max(edited_at) filter (has_updated_at) over (partition by form_id, stage, feature)
),

-- Without a form id, equal rows in one table are separate records. Another table may repeat them.
numbered_rows as (
    select
        record_id,
        source,
        whole_row,
        row_number() over (partition by source_index, source, whole_row order by line) as nth
    from readable
    where form_id is null
),

copies as (
    select record_id
    from numbered_rows
    qualify row_number() over (partition by whole_row, nth order by source, record_id) > 1
)

select
    *,
    record_id in (from corrected_serials) as is_serial_corrected,
    record_id in (from earlier_versions union from corrected_serials union from copies) as is_superseded
from records
