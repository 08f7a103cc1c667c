#include "postgres.h"

#include "core/base/host.h"
#include "core/build/carve.h"
#include "pg/build/leaves.h"

/* A group's rows are read at random, and miss the caches less if it is a small part of them all. */
#define MIN_GROUPS 12

/*
 * A group takes at most this part of each participant's share of the leaders that are left. So the
 * last are small, and all participants finish together.
 */
#define TAPER 2

/* Groups and leaders differ in size, so the mean one is given this share of the memory. */
#define GROUP_SHARE 0.7
#define LEADER_SHARE 0.3

/* Rows that are assigned at a time: a few panels. */
#define BATCH_ROWS 256
#define SLOTS_PER_CLAIM (16 * BATCH_ROWS)

/* Records whose leaders are on their way from memory while one is sorted. */
#define PREFETCH_AHEAD 16

/* The first step for one layer. */
typedef struct Layer
{
	int leaders; /* to be drawn; there may prove to be fewer */
	int first_group;
	int *group_of;      /* each leader */
	int *first_leaders; /* of each of the layer's groups, and then their end */
} Layer;

typedef struct Leaves
{
	FlashCarver carver;
	FlashBuild *build;
	const FlashOrderedNodes *ordered;
	Layer layers[FLASH_MAX_LEVELS];
	size_t room; /* for the records of a group */

	/* A record is an outline, and then the row's leaders. Those that it lacks are NO_LEADER. */
	FlashBuckets groups;
	size_t outline_size;

	bool flat;
	int level; /* of the group in hand */
	FlashBuckets *offers;
	double ranges_per_slot; /* multiplying by this is several times faster than dividing */
} Leaves;

#define NO_LEADER UINT16_MAX

static inline uint16 *
leaders_of(const Leaves *leaves, const void *record)
{
	return (uint16 *) ((const uint8 *) record + leaves->outline_size);
}

/* Cut a layer's leaders into groups of up to `most`. Returns how many that makes. */
static int
form_groups(Layer *layer, int most, int participants)
{
	int groups = 0;

	layer->group_of = palloc(sizeof(int) * layer->leaders);
	layer->first_leaders = palloc(sizeof(int) * (layer->leaders + 1));
	for (int leader = 0; leader < layer->leaders; groups++)
	{
		int left = layer->leaders - leader;
		int size = participants > 1 ? FLASH_DIVIDE_UP(left, TAPER * participants) : left;

		layer->first_leaders[groups] = leader;
		for (int end = leader + Min(size, most); leader < end; leader++)
			layer->group_of[leader] = layer->first_group + groups;
	}
	layer->first_leaders[groups] = layer->leaders;
	return groups;
}

/* Returns the number of groups in all. Where memory is short, more leaders make smaller shares. */
static int
plan_layers(Leaves *leaves, size_t memory)
{
	const FlashLayers *layers = &leaves->ordered->layers;
	FlashCarving carving = leaves->carver.carving;
	int participants = flash_participant_count(&leaves->build->participant);
	double most_leaders = Min(memory / 4 / leaves->outline_size, FLASH_MAX_CANDIDATES);
	int groups = 0;

	for (int level = 0; level < layers->levels; level++)
	{
		uint32 rows = layers->starts[level + 1] - layers->starts[level];
		double loads = (double) rows * carving.fanouts[0] / (double) leaves->room;
		Layer *layer = &leaves->layers[level];

		layer->leaders = flash_first_leaders(carving, rows);
		if (layer->leaders > 1)
			layer->leaders = (int) Min(Max(layer->leaders, loads / LEADER_SHARE), most_leaders);
		layer->first_group = groups;
		groups += form_groups(
			layer, (int) Max(layer->leaders / Max(loads / GROUP_SHARE + 1, MIN_GROUPS), 1),
			participants);
	}
	return groups;
}

static inline const FlashOutline *
read_member(FlashSlotBuffer *reader, FlashNodeId slot, FlashNodeId limit)
{
	const FlashOutline *outline = flash_read_slot(reader, slot, limit);

	return outline->slot == slot ? outline : NULL;
}

/*
 * Slots are in locality order, so leaders at even strides are a fair sample, and those of a group
 * lie together. Where one is a twin, the next member stands in. A layer starts with a member.
 */
static void
draw_leaders(const Leaves *leaves, int level, FlashCandidates *leaders)
{
	const FlashNodeId *starts = leaves->ordered->layers.starts + level;
	int wanted = leaves->layers[level].leaders;
	uint64 rows = starts[1] - starts[0];
	FlashSlotBuffer reader =
		flash_slot_buffer(leaves->ordered->outlines, leaves->outline_size, FLASH_TEMP_WRITE_SIZE);

	flash_candidates_init(leaders, leaves->ordered->outline, leaves->build->kernels, wanted);
	for (int i = 0; i < wanted; i++)
	{
		FlashNodeId slot = starts[0] + rows * i / wanted;
		FlashNodeId end = starts[0] + rows * (i + 1) / wanted;
		const FlashOutline *member = read_member(&reader, slot, slot + 1);

		while (member == NULL && slot + 1 < end)
			member = read_member(&reader, ++slot, end);
		if (member != NULL)
			flash_candidates_add(leaders, member);
	}
}

static void
distribute(Leaves *leaves, const Layer *layer, const FlashOutline *row, const FlashNear *nearest)
{
	int fanout = leaves->carver.carving.fanouts[0];
	uint16 leaders[FLASH_MAX_FANOUT] = {0};
	int groups[FLASH_MAX_FANOUT];

	for (int i = 0; i < fanout; i++)
		leaders[i] = nearest[i] == FLASH_NOT_NEAR ? NO_LEADER : flash_near_candidate(nearest[i]);
	for (int i = 0; i < fanout && leaders[i] != NO_LEADER; i++)
	{
		void *record;
		int same = 0;

		groups[i] = layer->group_of[leaders[i]];
		while (groups[same] != groups[i])
			same++;
		if (same < i)
			continue;
		record = flash_buckets_add(&leaves->groups, groups[i]);
		memcpy(record, row, leaves->outline_size);
		memcpy(leaders_of(leaves, record), leaders,
			   leaves->groups.record_size - leaves->outline_size);
	}
}

static void
partition_layer(Leaves *leaves, int level)
{
	FlashParticipant *participant = &leaves->build->participant;
	const FlashNodeId *starts = leaves->ordered->layers.starts + level;
	int fanout = leaves->carver.carving.fanouts[0];
	FlashSlotBuffer reader =
		flash_slot_buffer(leaves->ordered->outlines, leaves->outline_size, FLASH_TEMP_WRITE_SIZE);
	FlashNear *nearest = palloc(sizeof(FlashNear) * fanout * BATCH_ROWS);
	FlashCandidates leaders;
	FlashSteps steps;

	draw_leaders(leaves, level, &leaders);
	while (flash_claim_steps(participant, starts[1] - starts[0], SLOTS_PER_CLAIM, &steps))
	{
		/* Each batch is one read, so its rows stay in the buffer. */
		for (FlashNodeId slot = starts[0] + steps.first; slot < starts[0] + steps.end;)
		{
			FlashNodeId end =
				slot + Min(starts[0] + steps.end - slot, Min(BATCH_ROWS, reader.room));
			const FlashOutline *rows[BATCH_ROWS];
			int count = 0;

			for (; slot < end; slot++)
				count += (rows[count] = read_member(&reader, slot, end)) != NULL;
			flash_nearest(&leaders, rows, count, fanout, 0, nearest);
			for (int i = 0; i < count; i++)
				distribute(leaves, &leaves->layers[level], rows[i], nearest + i * fanout);
		}
		flash_report_progress(participant, steps.end - steps.first);
	}
	flash_barrier(participant);
}

static inline FlashNodeId
slot_below(const FlashLayers *layers, int level, FlashNodeId slot)
{
	return layers->starts[level - 1] + (slot - layers->starts[level]) * FLASH_FANOUT;
}

static inline void
deal_offer(const Leaves *leaves, FlashOffer offer)
{
	*(FlashOffer *) flash_buckets_add(
		leaves->offers, (int) ((offer.owner + 0.5) * leaves->ranges_per_slot)) = offer;
}

static void
take_offers(FlashCarver *carver, const FlashOffer *offers, int count)
{
	for (int i = 0; i < count; i++)
		deal_offer((Leaves *) carver, offers[i]);
}

/* A row's first edge on an upper layer is offered below too. That keeps clusters joined there. */
static void
take_upper_offers(FlashCarver *carver, const FlashOffer *offers, int count)
{
	Leaves *leaves = (Leaves *) carver;
	const FlashLayers *layers = &leaves->ordered->layers;

	for (int i = 0; i < count; i++)
	{
		FlashOffer offer = offers[i];

		for (int level = leaves->level;; level--)
		{
			if (level == 0 || !leaves->flat)
				deal_offer(leaves, offer);
			if (level == 0 || (i >= 2 && !leaves->flat))
				break;
			offer.owner = slot_below(layers, level, offer.owner);
			offer.target = slot_below(layers, level, offer.target);
		}
	}
}

/*
 * A counting sort of the records by each of their leaders in the group, and then the carving. All
 * other leaders count as one more, so that nothing branches; its rows overwrite each other.
 */
static void
carve_records(Leaves *leaves, int group, const uint8 *records, size_t count)
{
	const Layer *layer = &leaves->layers[leaves->level];
	uint32 first = layer->first_leaders[group - layer->first_group];
	uint32 leaders = layer->first_leaders[group - layer->first_group + 1] - first;
	int fanout = leaves->carver.carving.fanouts[0];
	size_t size = leaves->groups.record_size;
	size_t *ends = palloc0(sizeof(size_t) * (leaders + 2));
	const FlashOutline **rows;
	int copies = 0;

	for (const uint8 *record = records; record < records + size * count; record += size)
	{
		__builtin_prefetch(leaders_of(leaves, record + PREFETCH_AHEAD * size));
		for (int i = 0; i < fanout; i++)
			ends[Min(leaders_of(leaves, record)[i] - first, leaders) + 1]++;
	}
	for (uint32 leader = 1; leader <= leaders; leader++)
		ends[leader] += ends[leader - 1];
	rows = flash_alloc(sizeof(FlashOutline *) * (ends[leaders] + 1));
	for (const uint8 *record = records; record < records + size * count; record += size)
	{
		__builtin_prefetch(leaders_of(leaves, record + PREFETCH_AHEAD * size));
		for (int i = 0; i < fanout; i++)
		{
			uint32 leader = Min(leaders_of(leaves, record)[i] - first, leaders);

			rows[ends[leader]] = (const FlashOutline *) record;
			ends[leader] += leader < leaders;
		}
	}

	while (copies < fanout && leaders_of(leaves, records)[copies] != NO_LEADER)
		copies++;
	for (size_t leader = 0, start = 0; leader < leaders; start = ends[leader++])
		flash_carve(&leaves->carver, rows + start, ends[leader] - start, copies);
	flash_free(rows);
	pfree(ends);
}

/* A group that is larger than memory is carved in parts. Its rows have their other leaders too. */
static void
carve_groups(Leaves *leaves)
{
	FlashParticipant *participant = &leaves->build->participant;
	uint8 *records = flash_bucket_buffer(&leaves->groups, &leaves->room);
	int *queue = flash_largest_buckets_first(&leaves->groups);
	uint64 total = 0;
	FlashSteps step;

	for (int group = 0; group < leaves->groups.count; group++)
		total += flash_bucket_size(&leaves->groups, group);
	flash_enter_phase(participant, FLASH_PHASE_LINK, total);
	while (flash_claim_steps(participant, leaves->groups.count, 1, &step))
	{
		FlashBucketReader reader = {.buckets = &leaves->groups, .bucket = queue[step.first]};
		size_t count;

		for (leaves->level = leaves->ordered->layers.levels - 1;
			 leaves->layers[leaves->level].first_group > reader.bucket;)
			leaves->level--;
		leaves->carver.first_slot = leaves->ordered->layers.starts[leaves->level];
		leaves->carver.offer = leaves->level > 0 ? take_upper_offers : take_offers;
		while ((count = flash_bucket_read(&reader, records, leaves->room)) > 0)
		{
			carve_records(leaves, reader.bucket, records, count);
			flash_report_progress(participant, count);
		}
	}
}

/* The offers' buckets have a quarter of the memory. */
void
flash_link_leaves(FlashBuild *build, const FlashOrderedNodes *ordered, bool flat,
				  FlashBuckets *offers, FlashNodeId range_slots)
{
	FlashCarving carving =
		flash_carving(build->layout.capacity, build->spec->options.ef_construction);
	Leaves leaves = {.build = build,
					 .ordered = ordered,
					 .flat = flat,
					 .offers = offers,
					 .ranges_per_slot = 1.0 / range_slots};
	size_t memory = flash_work_memory(build) / 4 * 3;
	size_t record_size;

	flash_enter_phase(&build->participant, FLASH_PHASE_PARTITION,
					  ordered->layers.starts[ordered->layers.levels]);
	flash_carver_init(&leaves.carver, carving, ordered->outline, build->kernels);
	leaves.outline_size = flash_outline_size(ordered->outline);
	record_size = INTALIGN(leaves.outline_size + sizeof(uint16) * carving.fanouts[0]);
	leaves.room = memory / (record_size + sizeof(FlashOutline *) * carving.fanouts[0] +
							flash_carving_memory(carving));
	leaves.groups = flash_buckets_create(&build->participant, plan_layers(&leaves, memory),
										 record_size, memory / 2);
	for (int level = 0; level < ordered->layers.levels; level++)
	{
		MemoryContext caller = flash_begin_scratch();

		partition_layer(&leaves, level);
		flash_end_scratch(caller);
	}
	flash_buckets_share(&leaves.groups);
	flash_temp_files_close(&build->participant, ordered->outlines, 1);
	carve_groups(&leaves);
	flash_buckets_drop(&leaves.groups);
}
