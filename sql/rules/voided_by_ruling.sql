-- One row per record. It is voided if an engineer's ruling names it. The condition is made from those
-- rulings. That takes away its inspections and its passes, but never its rejections.
select
    *,
    ({condition}) is true as is_voided
from records
