-- One row per record. A blank status is not a complete one.
create view after_abandoned as
select
    *,
    status is distinct from 'complete' or features = 0 as is_abandoned
from after_exclusions;
