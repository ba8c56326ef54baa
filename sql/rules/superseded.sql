-- One row per record. It is superseded if a later version of the same form and feature replaces it.
select
    *,
    not is_quarantined and row_number() over newest_first > 1 as is_superseded
from records
window newest_first as (
    partition by is_quarantined, form_id, lower(feature_id)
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
