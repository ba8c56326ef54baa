-- One row per initially rejected feature, with its outcome.
select
    unit,
    record_id,
    feature,
    feature_id,
    outcome,
    1 as from_worst,
    1 as from_best
from reject_after_hone
where is_initial_rejection

union all

select
    unit,
    record_id,
    null,
    null,
    case
        when place <= rejected_after_hone then 'rejected_after_hone'
        when place > rejections - cleared then 'cleared'
        else 'unresolved'
    end,
    place,
    rejections + 1 - place
from (select *, unnest(generate_series(1, rejections)) as place from counts_without_ids)
