-- One row per record. Only an initial inspection can be out of the window: a hone follows its
-- rejection, whatever its date. Both days are included, on the study's clock.
select
    *,
    stage = 'initial' and (
        inspected_at::date < getvariable('first_day') or inspected_at::date > getvariable('last_day')
    ) is true as is_out_of_window
from records
