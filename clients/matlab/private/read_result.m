function result = read_result(answer)
%READ_RESULT Turn the service's result into matrices, with devices counted from 1.

devices = answer.devices;
count = numel(devices);
result.active = reshape(answer.active, count, 1) + 1;
result.activity = reshape(stack(devices, 'activity'), count, 1);
result.symbols = stack(devices, 'symbols');
result.bits = stack(devices, 'bits') - '0';
result.payload = stack(devices, 'payload') - '0';
result.verified = logical(stack(devices, 'verified'));
if isfield(answer, 'activity') && ~isempty(answer.activity)
    llrs = stack(devices, 'llrs');
    slots = size(result.symbols, 2);
    result.llrs = reshape(llrs, count, slots, size(llrs, 2) / max(slots, 1));
    result.all_activity = answer.activity(:);
end
for name = {'algorithm', 'noise_variance', 'iterations', 'channel_version'}
    result.(name{1}) = answer.(name{1});
end
result.warnings = [cell(0, 1); answer.warnings(:)];
end

function rows = stack(devices, name)
%STACK One field of every device, a row for each.
rows = zeros(numel(devices), 0);
for index = 1:numel(devices)
    values = double(devices(index).(name));
    rows(index, 1:numel(values)) = reshape(values, 1, []);
end
end
