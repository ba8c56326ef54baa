-- One row per reinspection. It is invalid if it meets the study file's condition under [hone].
-- A condition that comes out null leaves the reinspection valid, and is warned of.
select
    record_id,
    {condition} is true as is_invalid,
    {condition} is null as is_unchecked
from evidence
where is_reinspection
