-- One row per record. The condition is the study file's. If it comes out null, it excludes nothing.
select
    *,
    {condition} is true as is_excluded
from records
