-- One row per record, with its fate: the first that applies. `counts_without` has the bit of each
-- rule without which the record's features would be part of n.
create view fates as
select
    screened.*,
    case
        when problem is not null then 'quarantined'::fate
        when is_superseded then 'superseded'::fate
        when is_out_of_window then 'out_of_window'::fate
        when exclusions_matched > 0 then 'excluded'::fate
        when is_abandoned then 'abandoned'::fate
        when is_incomplete then 'incomplete'::fate
        when is_duplicate then 'duplicate'::fate
        when stage = 'post_hone' then 'reinspection'::fate
        else 'counted'::fate
    end as fate,
    bit_count((exclusions_matched & -exclusions_matched) - 1) as first_exclusion,
    case
        when stage = 'post_hone' or bit_count(failed) > 1 then 0
        when is_duplicate then if(failed = 0, 32, 0)
        when failed = 0 then ~coalesce(earlier, 0)
        else failed & ~coalesce(earlier, 0)
    end as counts_without
from screened
left join overlaps_found using (record_id);
