-- One row per record, with all the rules that it fails as the bits of one number. Switching a rule
-- off is then a matter of clearing its bit. The bit of the duplicate rule, 32, comes later.
create view screened as
select
    *,
    if(problem is not null, 1, 0)
    + if(is_superseded, 2, 0)
    + if(is_out_of_window, 4, 0)
    + if(is_abandoned, 8, 0)
    + if(is_incomplete, 16, 0)
    + 64 * exclusions_matched as failed
from after_incomplete;
