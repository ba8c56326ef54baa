-- Numbers the units, with one row per record that is related to a rejection. A rejection can be
-- cleared only by a record of the same unit, so here identifiers must match exactly, even in letter
-- case. A form id that is used in place of a missing serial number never matches a real serial
-- number.
select
    record_id,
    dense_rank() over (order by part_number, serial_or_form, feature_group, serial_number is null) as unit
from bearing_on_rejections
