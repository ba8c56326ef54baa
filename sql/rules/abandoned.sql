-- One row per record. It is abandoned unless it is complete and records at least one inspection.
-- A blank status is not a complete one.
select
    *,
    status is distinct from 'complete' or features = 0 as is_abandoned
from records
