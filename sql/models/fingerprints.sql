-- Hashes each rejected feature's records into a fingerprint. A ruling stores it, so that a later
-- change to the records can be detected. Users' ruling files hold these fingerprints, so the way
-- they are computed must never change. File names, line numbers, edit times and duplicates do not
-- affect them. The three parts are hashes of:
--
--   calls    what each form said of the feature, at what stage and when
--   names    the names of the further fields that the study maps
--   details  the values of those fields, such as a size
with described as (
    select
        events.unit,
        feature,
        concat_ws(
            '|',
            -- A paper form may have its file's name for an id.
            nullif(form_id, source), stage, strftime(inspected_at, '%Y-%m-%d %H:%M'), verdict,
            if(feature is null, concat(unnamed, ' of ', features), null)
        ) as what,
        list_transform({details}::text[], lambda cell: coalesce(
            printf('%.9g', try_cast(replace(cell, ',', '.') as double)), lower(cell), ''
        )) as cells,
        rank() over (
            partition by events.unit, feature, what
            order by is_superseded, if(form_id is null, null, updated_at) desc nulls last
        ) = 1 as is_latest_version
    from events
    inner join evidence using (record_id)
),

hashed as (
    select
        unit,
        feature,
        sha256(array_to_string(list_sort(list_distinct(list(what))), ';')) as calls,
        sha256(array_to_string(list_sort(list_distinct(list(detail) filter (is_latest_version))), ';')) as details
    from (select *, concat(what, '|', array_to_string(cells, '|')) as detail from described)
    group by unit, feature
)

select
    unit,
    feature,
    concat_ws('-', calls[:10], sha256(getvariable('detail_names'))[:4], details[:10]) as fingerprint
from hashed
