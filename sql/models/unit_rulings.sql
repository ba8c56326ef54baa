-- Joins each ruling to the unit that it names, with one row per match. Feature ids are lowercased,
-- so that they are compared without regard to case.
select
    units.unit,
    lower(rulings.feature_id) as feature,
    ruling_id,
    decision,
    decided_day,
    decided_at,
    fingerprint,
    is_overtaken,
    about_outcome
from rulings
inner join (select distinct unit, part_number, serial_or_form, feature_group from evidence) as units
    on
        rulings.part_number is not distinct from units.part_number
        and rulings.serial_number = units.serial_or_form
        and rulings.feature_group is not distinct from units.feature_group
