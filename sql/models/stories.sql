-- One row per initially rejected feature: the fields of the record that first
-- rejected it, its outcome and ruling, and its story.
with forms as (
    select
        record_id,
        concat(
            'form ', coalesce(form_id, 'without id'),
            coalesce(' of ' || strftime(inspected_at, '%Y-%m-%d'), ', undated'),
            ' (', source, ', line ', line,
            if(fate in ('counted', 'reinspection'), '', '; ' || replace(fate::text, '_', ' ')), ')'
        ) as form,
        if(stage = 'post_hone', ' after honing', '') as when_made
    from evidence
),

events as (
    select
        unit,
        feature,
        turn,
        inspected_at,
        if(is_in_scope or is_hone, size_of_flaw, null) as flaw_size,
        verdict = 'reject' as rejects,
        concat(
            case verdict when 'reject' then 'Rejected' when 'report' then 'Reportable' else 'Passed' end,
            when_made, ' on ', form, '.'
        ) as sentence
    from calls
    inner join forms using (record_id)
    where not is_superseded

    union all

    select
        unit,
        null,
        turn,
        inspected_at,
        if(unnamed = 1 and counts_without_ids.rejections = 1, size_of_flaw, null),
        unnamed > 0,
        concat(
            'Rejected', when_made, ', with no feature id: ', unnamed, ' of ', features, ' on ', form, '.'
        )
    from evidence
    inner join counts_without_ids using (unit)
    inner join forms on evidence.record_id = forms.record_id
    where not is_superseded and (unnamed > 0 or is_hone)
),

histories as (
    select
        unit,
        feature,
        max(flaw_size) as flaw_size,
        max(inspected_at) filter (rejects) as last_rejected_at,
        array_to_string(min_by(sentence, turn, 12), ' ')
        || if(count(*) > 12, concat(' And ', count(*) - 12, ' more records.'), '') as history
    from events
    group by unit, feature
)

select
    evidence.* exclude (feature_id, flaw_size, serial_number),
    adjudications.serial_or_form as serial_number,
    adjudications.feature_id,
    histories.flaw_size,
    from_worst,
    inspected_at as rejected_at,
    outcome,
    crack_like,
    decision,
    reason,
    decided_by,
    decided_on,
    ruling_line,
    is_reinstated,
    (decision = 'cleared' and decided_day < last_rejected_at::date) is true as is_ruled_early,
    concat_ws(
        ' ',
        history,
        case
            when is_reinstated then 'A later edit of its form erased the rejection.'
            when outcome = 'unresolved' then 'No complete inspection after the rejection passes it.'
        end,
        if(
            decision is null,
            null,
            concat(
                'Ruled ', replace(decision, '_', '-'), ' by ' || decided_by, ' on ' || decided_on,
                ': ', rtrim(reason, '.'), '.'
            )
        )
    ) as story
from adjudications
inner join evidence using (record_id)
left join histories
    on adjudications.unit = histories.unit and adjudications.feature is not distinct from histories.feature
left join rulings on ruling_line = rulings.line
