-- One row per record. Where each feature has a row of its own, the form's rows are counted.
create table form_sizes as
select
    form_id,
    sum(features) as features_on_form
from after_superseded
where features_required is not null and not per_form and not is_superseded and problem is null
group by form_id;

create view after_incomplete as
select
    after_abandoned.*,
    inspected_at is null or (
        least(features_inspected, if(per_form, features, features_on_form)) < features_required
    ) is true as is_incomplete
from after_abandoned
left join form_sizes using (form_id);
