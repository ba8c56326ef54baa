-- Builds the final table of rejections, with one row per initially rejected feature: the fields of
-- the record that identifies it, its outcome and ruling, and its story (its history in sentences).
-- `all_records` has a line for each of its records, for the review workbook.
with described as (
    select
        events.*,
        turn,
        form_id,
        inspected_at,
        is_superseded,
        case
            when verdict = 'silent' or not (is_in_scope or is_hone or is_rescan) then null
            when feature is not null or (unnamed = 1 and counts_without_ids.rejections = 1) then size_of_flaw
        end as flaw_size,
        concat(
            case verdict
                when 'reject' then 'Rejected'
                when 'report' then 'Reportable'
                when 'pass' then 'Passed'
                else 'Not named'
            end,
            if(stage = 'post_hone', ' after honing', ''),
            case
                when feature is not null then ''
                when own_unnamed > 0 then concat(', with no feature id: ', own_unnamed, ' of ', features)
                else concat(': ', features - evidence.rejections, ' of ', features)
            end
        ) as said,
        concat(
            case when form_id is null then 'a row' when form_id = source then 'the form' else 'form ' || form_id end,
            coalesce(' of ' || strftime(inspected_at, '%Y-%m-%d'), ', undated'),
            ' (', source, ', line ', line, ', with ' || looked_up,
            case
                when is_remembered then concat(
                    ', as ', if(reading is null, '', 'an earlier attempt at '), 'run ', run, ' read it'
                )
                when is_rescan and is_reinspection and not is_voided then '; rescan'
                when fate not in ('counted', 'reinspection') then '; ' || replace(fate, '_', ' ')
            end,
            ')'
        ) as form,
        nullif(concat_ws('; ', {shown_details} remarks), '') as details,
        verdict in ('pass', 'report') and fate in ('counted', 'duplicate', 'out_of_window') as is_repeat,
        verdict in ('pass', 'report') and is_voided as is_voided_pass
    from events
    inner join evidence using (record_id)
    left join counts_without_ids on events.unit = counts_without_ids.unit
),

-- A superseded record is shown only if it says something that no other version does.
shown as (
    from described
    qualify not is_superseded or row_number() over (
        partition by unit, feature, form_id, inspected_at, said order by is_superseded, turn
    ) = 1
),

histories as (
    select
        unit,
        feature,
        coalesce(max(flaw_size) filter (not is_superseded), max(flaw_size)) as flaw_size,
        bool_or(is_repeat) as has_repeat,
        bool_or(is_voided_pass) as has_voided_pass,
        array_to_string(min_by(concat(said, ' on ', form, '.'), turn, 12), ' ')
        || if(count(*) > 12, concat(' And ', count(*) - 12, ' more records.'), '') as history,
        string_agg(concat(said, ' on ', form, '.', ' ' || details), chr(10) order by turn) as all_records
    from shown
    group by unit, feature
),

stale as (
    select
        unit,
        feature,
        count(*) as stale_rulings,
        max(cause) as stale_because
    from stale_rulings
    group by unit, feature
),

-- Each ruling on a unit's unnamed rejections settles one of those that were withdrawn, and takes the
-- place of a stale ruling.
marked as (
    select
        adjudications.*,
        row_number() over (
            partition by adjudications.unit, adjudications.feature order by ruling_id is null, from_worst
        ) as nth,
        (nth <= erased) is true as is_erased,
        (nth <= vanished) is true as is_vanished,
        if(ruling_id is null and nth <= stale_rulings, stale_because, null) as stale_because
    from adjudications
    left join withdrawn
        on adjudications.unit = withdrawn.unit and adjudications.feature is not distinct from withdrawn.feature
    left join stale on adjudications.unit = stale.unit and adjudications.feature is not distinct from stale.feature
)

select
    evidence.* exclude (feature_id, flaw_size, serial_number),
    serial_or_form as serial_number,
    evidence.serial_number is not null as has_serial,
    marked.* exclude (unit, record_id, days_to_clear),
    if(outcome = 'cleared', days_to_clear, null) as days_to_clear,
    histories.flaw_size,
    inspected_at as rejected_at,
    reason,
    decided_by,
    decided_on,
    fingerprints.fingerprint,
    all_records,
    concat_ws(
        ' ',
        history,
        if(is_erased, 'A later version of its form no longer shows this rejection, or puts it out of scope.', null),
        if(is_vanished, 'The source no longer shows this rejection, or now puts it out of scope.', null),
        case
            when outcome = 'cleared' and has_invalid_pass
                then concat('A later pass is not valid: ', rtrim(getvariable('invalid_reason'), '.'), '.')
            when outcome <> 'unresolved' or is_vanished then null
            when has_invalid_pass
                then concat('Its pass is not valid: ', rtrim(getvariable('invalid_reason'), '.'), '.')
            when unchecked_pass = 'blank' then 'Its pass cannot be checked: a value that the rule on hones reads is blank.'
            when unchecked_pass = 'unreadable' then 'Its pass cannot be checked: the rule on hones cannot read its values.'
            when unchecked_pass = 'far' then 'Its pass cannot be checked: its size is too far below the limit to be believed.'
            when unchecked_pass = 'future' then 'Its pass clears nothing, since it is dated in the future.'
            when unchecked_pass = 'same_day'
                then 'It was rejected anew on the day of its pass, and no times show that the pass came last.'
            when has_late_pass
                then concat('Its pass came more than ', getvariable('within_days'), ' days after the rejection.')
            when has_voided_pass then 'Its pass clears nothing, since a ruling voids that record.'
            when has_repeat then 'Its pass clears nothing, since it is not known to be a reinspection.'
            else 'No complete inspection after the rejection passes it.'
        end,
        'A ruling that cleared it is stale: ' || case stale_because
            when 'rejected_since' then 'it was rejected after the date of the ruling.'
            when 'read_since' then 'a record that rejects it was added, or changed its form or date, after the ruling.'
            when 'changed' then 'its records have changed since the review workbook was written.'
            when 'in_doubt' then 'it was rejected more than once, and no dates show that the ruling came last.'
        end,
        'Ruled ' || replace(marked.decision, '_', '-')
        || concat(' by ' || decided_by, ' on ' || decided_on, cited_ticket, ': ', rtrim(reason, '.'), '.')
    ) as story
from marked
inner join evidence using (record_id)
left join histories on marked.unit = histories.unit and marked.feature is not distinct from histories.feature
left join fingerprints on marked.unit = fingerprints.unit and marked.feature is not distinct from fingerprints.feature
left join (
    select *, if(is_ticket, concat(' (', source, ', line ', line, ')'), '') as cited_ticket from rulings
) as ruling using (ruling_id)
