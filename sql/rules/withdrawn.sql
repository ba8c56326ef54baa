-- One row per named feature, or unit with unnamed rejections, that a record once rejected and no longer
-- does. It is erased if a later version of its form dropped it, and vanished if the source itself did.
-- Either way the rejection still counts, and an engineer should rule on it.
--
-- For example, one unit has these initial records:
--
--   form  state       rejects
--   F1    superseded  H1, H2
--   F1    standing    H1        the later version drops H2, so H2 is erased
--   F2    remembered  H3        only an earlier run read this form, so H3 has vanished
--
-- H1 gets no row. A version is compared only with one of its own stage.
with shown as (
    select record_id, feature, 1 as rejections from calls where verdict = 'reject'
    union all
    select record_id, null, own_unnamed from evidence where own_unnamed > 0
),

in_scope as (
    select
        shown.*,
        unit,
        form_id,
        stage,
        inspected_at,
        is_superseded,
        is_remembered
    from shown
    inner join evidence using (record_id)
    where is_in_scope
),

by_record as (
    select
        old.unit,
        old.feature,
        old.form_id,
        old.is_remembered,
        old.rejections - coalesce(max(new.rejections), 0) as lost
    from in_scope as old
    left join in_scope as new
        on
            old.unit = new.unit
            and old.feature is not distinct from new.feature
            and old.stage = new.stage
            and not if(old.is_remembered, new.is_remembered, new.is_superseded)
            -- A named rejection has not vanished if it was only filed again under another form id.
            and (
                old.form_id = new.form_id
                or (old.is_remembered and old.feature is not null and new.inspected_at >= old.inspected_at)
            )
    where old.is_superseded
    group by old.record_id, old.unit, old.feature, old.form_id, old.is_remembered, old.rejections
)

select
    unit,
    feature,
    max(if(is_remembered, 0, lost)) as erased,
    greatest(max(if(is_remembered, lost, 0)), sum(lost) filter (form_id is null)) as vanished
from by_record
where lost > 0
group by unit, feature
