-- One row per record that a later version of the same form (and feature) replaces.
-- `repeated_versions` holds the hashes of the form and feature ids that recur.
create table superseded as
with versions as (
    select *
    from records
    semi join repeated_versions using (version_key)
    where problem is null
)

select
    record_id,
    first_value(record_id) over newest_first as standing_id
from versions
window newest_first as (
    partition by version_key, form_id, lower(feature_id)
    order by
        updated_at desc nulls last,
        status = 'complete' desc nulls last,
        rejections desc,
        features desc,
        -- The content settles what is left, so the order of files and rows never does.
        content desc,
        source,
        line
)
qualify record_id <> standing_id;

create view after_superseded as
select
    records.*,
    superseded.record_id is not null as is_superseded
from records
left join superseded using (record_id);
