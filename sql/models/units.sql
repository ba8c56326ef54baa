-- One row per record that bears on a rejection, with a number for its unit. Only records of one unit
-- can clear each other's rejections, so here identifiers must match exactly, even in letter case.
-- A form id that stands in for a serial number never matches a real one.
select
    record_id,
    dense_rank() over (order by part_number, serial_or_form, feature_group, serial_number is null) as unit
from bearing_on_rejections
