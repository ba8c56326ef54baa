-- One row per initially rejected feature: the fields of the record that it is known by, its outcome
-- and ruling, and its story.
with forms as (
    select
        record_id,
        concat(
            case when form_id is null then 'a row' when form_id = source then 'the form' else 'form ' || form_id end,
            coalesce(' of ' || strftime(inspected_at, '%Y-%m-%d'), ', undated'),
            ' (', source, ', line ', line, ', with ' || looked_up,
            case
                when is_remembered then concat(', as run ', run, ' read it')
                when fate not in ('counted', 'reinspection') then '; ' || replace(fate, '_', ' ')
            end,
            ')'
        ) as form,
        if(stage = 'post_hone', ' after honing', '') as when_made
    from evidence
),

events as (
    select
        unit,
        feature,
        turn,
        form_id,
        inspected_at,
        is_superseded,
        if(is_in_scope or is_hone, size_of_flaw, null) as flaw_size,
        verdict = 'reject' as rejects,
        case verdict when 'reject' then 'Rejected' when 'report' then 'Reportable' else 'Passed' end
        || when_made as said,
        form
    from calls
    inner join forms using (record_id)

    union all

    select
        unit,
        null,
        turn,
        form_id,
        inspected_at,
        is_superseded,
        if(unnamed = 1 and counts_without_ids.rejections = 1, size_of_flaw, null),
        own_unnamed > 0,
        if(
            own_unnamed > 0,
            concat('Rejected', when_made, ', with no feature id: ', own_unnamed, ' of ', features),
            concat('Passed after honing: ', features - evidence.rejections, ' of ', features)
        ),
        form
    from evidence
    inner join counts_without_ids using (unit)
    inner join forms on evidence.record_id = forms.record_id
    where own_unnamed > 0 or is_hone
),

-- A superseded record is shown only if it rejects, and says something that no other version does.
shown as (
    from events
    where rejects or not is_superseded
    qualify not is_superseded or row_number() over (
        partition by unit, feature, form_id, inspected_at, said order by is_superseded, turn
    ) = 1
),

histories as (
    select
        unit,
        feature,
        coalesce(max(flaw_size) filter (not is_superseded), max(flaw_size)) as flaw_size,
        max(inspected_at) filter (rejects) as last_rejected_at,
        array_to_string(min_by(concat(said, ' on ', form, '.'), turn, 12), ' ')
        || if(count(*) > 12, concat(' And ', count(*) - 12, ' more records.'), '') as history
    from shown
    group by unit, feature
),

-- Each ruling on a unit's unnamed rejections settles one of those that were withdrawn.
marked as (
    select
        adjudications.*,
        row_number() over (
            partition by adjudications.unit, adjudications.feature order by ruling_id is null, from_worst
        ) as nth,
        (nth <= erased) is true as is_erased,
        (nth <= vanished) is true as is_vanished
    from adjudications
    left join withdrawn
        on adjudications.unit = withdrawn.unit and adjudications.feature is not distinct from withdrawn.feature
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
    (marked.decision = 'cleared' and decided_day < last_rejected_at::date) is true as is_ruled_early,
    concat_ws(
        ' ',
        history,
        if(is_erased, 'A later version of its form no longer shows this rejection, or puts it out of scope.', null),
        if(is_vanished, 'The source no longer shows this rejection, or now puts it out of scope.', null),
        case
            when outcome = 'cleared' and has_invalid_pass
                then concat('Another of its passes is not valid: ', rtrim(getvariable('invalid_reason'), '.'), '.')
            when outcome <> 'unresolved' or is_vanished then null
            when has_invalid_pass
                then concat('Its pass is not valid: ', rtrim(getvariable('invalid_reason'), '.'), '.')
            when has_late_pass
                then concat('Its pass came more than ', getvariable('within_days'), ' days after the rejection.')
            else 'No complete inspection after the rejection passes it.'
        end,
        'Ruled ' || replace(marked.decision, '_', '-')
        || concat(' by ' || decided_by, ' on ' || decided_on, cited_ticket, ': ', rtrim(reason, '.'), '.')
    ) as story
from marked
inner join evidence using (record_id)
left join histories on marked.unit = histories.unit and marked.feature is not distinct from histories.feature
left join (
    select *, if(is_ticket, concat(' (', source, ', line ', line, ')'), '') as cited_ticket from rulings
) as ruling using (ruling_id)
