-- One row per record. Each [[exclude]] that matches adds its own power of two, and the first of them
-- names the record's rule. A condition that comes out null excludes nothing.
create view after_exclusions as
select
    *,
    0::bigint{conditions} as exclusions_matched
from after_window;
