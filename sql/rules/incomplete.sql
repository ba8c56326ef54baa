-- One row per record. It is incomplete if it has no date, or fewer features than its form requires.
-- Where each feature has a row of its own, the form's rows are counted.
with form_sizes as (
    select
        form_id,
        sum(features) as features_on_form
    from records
    where features_required is not null and not per_form and not is_superseded and not is_quarantined
    group by form_id
)

select
    records.*,
    inspected_at is null or (
        least(features_inspected, if(per_form, features, features_on_form)) < features_required
    ) is true as is_incomplete
from records
left join form_sizes using (form_id)
