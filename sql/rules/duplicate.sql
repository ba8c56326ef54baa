-- One row per initial inspection that an earlier one overlaps: the same unit and feature, or the same
-- unit where one of the two covers a whole form. It is a duplicate if that earlier one fails no rule.
-- `earlier` also notes those that fail just one, which would count if that rule were off.
-- A record `is_contested` if the hashes of its unit and feature may overlap another's.
create table overlaps_found as
with rivals as (
    select
        *,
        if(failed = 0, 32, failed) as mark,
        -- Identifiers that differ only in letter case may be one part, so they count once.
        [lower(part_number), lower(serial_or_form), lower(feature_group)] as unit,
        serial_number is null as has_no_serial
    from screened
    where is_contested and stage = 'initial' and bit_count(failed) <= 1
),

-- Of two at the same moment, the one with fewer features counts.
in_order as (
    select
        record_id,
        per_form,
        mark,
        lower(feature_id) as feature,
        dense_rank() over by_unit as unit,
        row_number() over by_time as position
    from rivals
    window
        by_unit as (order by unit_key, unit, has_no_serial),
        by_time as (
            order by
                unit_key, unit, has_no_serial,
                inspected_at nulls last, features, rejections desc, form_id, per_form, failed
        )
),

looking_back as (
    select
        record_id,
        case
            when per_form then bit_or(mark) over same_unit
            else
                coalesce(bit_or(mark) over same_feature, 0)
                | coalesce(bit_or(if(per_form, mark, 0)) over same_unit, 0)
        end as earlier
    from in_order
    window
        same_unit as (
            partition by unit order by position rows between unbounded preceding and 1 preceding
        ),
        same_feature as (
            partition by unit, feature
            order by position rows between unbounded preceding and 1 preceding
        )
)

select
    record_id,
    earlier,
    earlier & 32 > 0 as is_duplicate
from looking_back
where earlier > 0;
